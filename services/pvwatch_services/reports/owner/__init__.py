"""The owner's report: its content, which the HTML file and the PDF share, and its schedule."""
