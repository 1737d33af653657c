"""The implementation of each command. These modules are imported only when their command runs."""
