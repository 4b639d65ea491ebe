"""Does a results folder reproduce, and how do two of them differ?"""
