from iotsim.cli.main import main

main()
