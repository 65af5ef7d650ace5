"""BEDOFIH's history of Eurex and Xetra: EMDI and RDI messages as rows of text, read and written."""
