"""Ids, the dynamic store and the views cut from it."""
