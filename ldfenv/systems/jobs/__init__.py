"""Users whose jobs have their own releases and deadlines. docs/reference/scenario-files.md gives the model."""
