"""The filters of Salmon, Willett and Arias-Castro: weighted means of a neighbourhood, and their prefilters."""
