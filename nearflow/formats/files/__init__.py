"""From a file or a pipe to lines of text: archives, compression and encodings."""
