"""Wikimedia's own formats: XML dumps, mediawiki_history and EventStreams."""
