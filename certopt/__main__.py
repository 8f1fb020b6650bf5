from certopt.cli import main

main()
