"""Files: reading users' documents, writing ours whole, and sharing them between processes."""
