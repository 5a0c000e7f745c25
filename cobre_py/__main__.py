from cobre_py.cli import main

main()
