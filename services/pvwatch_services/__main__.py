from pvwatch_services.cli import main

main()
