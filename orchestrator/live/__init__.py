"""The live view: a page that follows a result folder, served by a process of its own."""
