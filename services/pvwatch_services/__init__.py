"""What runs the engine: command line, intake, processor, analyst, web and stores. Nothing here is public."""
