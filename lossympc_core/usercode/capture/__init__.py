"""Write a live class or function, and all that it uses, as one Python file.

Only the bodies of functions are taken from source text, and only if that compiles to the code that
the object holds. All else is read from the objects, so the file shows them as they are now.
"""
