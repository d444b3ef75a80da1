"""Finds the cells of a workbook that hold no value to rely on. calamine gives them as empty, or as 0."""
