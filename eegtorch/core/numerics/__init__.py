"""Internal: safe maths, matrix functions, chunking and the other numerical helpers."""
