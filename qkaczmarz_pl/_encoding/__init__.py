"""Block encodings, their algebra and their cost. Nothing here knows of the Kaczmarz method."""
