"""Playing a model from any library just as it was trained."""
