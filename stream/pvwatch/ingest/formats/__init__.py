"""Files of any format as tables, read as streams of Arrow columns so that memory stays flat."""
