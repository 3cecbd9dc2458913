"""From paths to streams of text: folders, archives, workbooks and encodings.

Files and sheets that hold no measurements are named and left out. So that a damaged file cannot
take all memory, the readers stop at these limits:

    a line or a JSON record; a wrapper may be larger    1,000,000 characters
    nesting in JSON                                     64 levels
    a table's header                                    within the first 50 lines
    nodes                                               1,000,000
    values held, of a table with a row for each field   5,000,000
    files and members of archives                       100,000
    archives inside archives                            4 levels
    unpacked size                                       8 GB; above 100 MB, 500 times the packed
    a workbook's strings, or a zip inside an archive    100 MB
"""
