"""The atlas of a sweep: figures chosen from what its store holds, and a page to explore it in."""
