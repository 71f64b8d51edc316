"""Drawing one period, as text or as a picture, and the style that all figures share. It loads only when asked for."""
