train=None
