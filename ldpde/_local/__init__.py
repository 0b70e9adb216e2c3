"""Local methods: each goes from one start to the bottom of its basin.

None knows an archive or a stage, so any search can use any of them.
"""
