from toyvar.cli import main

main()
