from pyhog._cli import main

main()
