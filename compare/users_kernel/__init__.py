"""Check a kernel that the user built. The verdict is made as usual; this says where it parts from ours.

inputs       their matrices, the species and grid that they are for, and the order of their rows
diagnosis    the faults, and what each does to λ: start reading here
matching     which of their matrices is P, and which way round and in what order they are
variants     our kernel on their grid, built in each way that they might have built theirs
turns        rows and columns that are mixed up
slips        the search among those for the one that matches
parts        for a difference that no usual slip explains: survival, growth, or the number or size of young
effects      λ of a matrix, and whether a difference between two matters
vital_rates  those parts by size, from both kernels and from agents
"""
