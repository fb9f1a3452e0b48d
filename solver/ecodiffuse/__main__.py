from ecodiffuse.cli import main

main()
