"""Reading a spec and the files that it names into validated, frozen objects. No later step validates again."""
