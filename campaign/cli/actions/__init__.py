"""What each command does, in a module named after it. The commands import these only when they run."""
