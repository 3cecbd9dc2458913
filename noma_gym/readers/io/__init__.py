"""From paths to streams of text: folders, archives, workbooks and encodings."""
