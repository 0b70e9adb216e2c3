"""The searches. Each proposes points in the unit box, and is told their values.

The modules here serve all of them. `local/` holds the methods that go from one start to the
bottom of its basin. The other folders hold a search each; docs/architecture.md has the map.
"""
