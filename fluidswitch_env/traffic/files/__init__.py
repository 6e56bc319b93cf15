"""The containers that traffic comes in: text, workbooks, arrays, XML and folders."""
