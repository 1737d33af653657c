"""Reading and writing files in the forms that people save them. Nothing here knows a spec or a store."""
