"""The public readers, and the file formats: text, workbooks, arrays, XML and folders."""
