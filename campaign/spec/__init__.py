"""Users' files in, validated and frozen objects out. Nothing behind this package validates again."""
