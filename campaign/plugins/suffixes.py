"""How the names of users' source files end."""

CPP_SUFFIXES = (".cpp", ".cc", ".cxx")
COMPILED_SUFFIXES = (".c", *CPP_SUFFIXES)
HEADER_SUFFIXES = (".h", ".hh", ".hpp", ".hxx", ".inc", ".inl", ".tpp")
CODE_SUFFIXES = (".py", ".m", *COMPILED_SUFFIXES, *HEADER_SUFFIXES)
