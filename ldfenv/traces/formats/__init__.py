"""Files that are not plain text: archives, workbooks and typed arrays."""
