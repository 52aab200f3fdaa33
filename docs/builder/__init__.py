"""Builds the site. The pages in docs/ stay plain Markdown, which reads well in the repository."""
