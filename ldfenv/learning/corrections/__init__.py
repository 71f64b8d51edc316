"""The method of corrections, by which `ldfenv train` improves on a tuned rule."""
