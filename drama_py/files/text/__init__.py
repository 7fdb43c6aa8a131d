"""Numbers from lines of text, with the file and the line at hand for every fault."""
