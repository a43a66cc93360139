"""Meshing a domain that only its level set describes, for fitted finite elements."""
