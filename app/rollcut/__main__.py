from rollcut.cli._main import main

main()
