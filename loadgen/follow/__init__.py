"""Follow Wikimedia's live stream of edits. Start at `follower`."""
