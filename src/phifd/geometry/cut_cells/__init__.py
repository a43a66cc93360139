"""The control volumes around the nodes, as a level set cuts them."""
