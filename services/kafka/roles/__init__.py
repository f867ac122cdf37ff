"""What each agent does with its messages: one module for each role."""
