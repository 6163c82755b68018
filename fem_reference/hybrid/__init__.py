"""The MFS for the closed head, and a small FEM for what the skull's openings change."""
