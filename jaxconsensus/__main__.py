from jaxconsensus._cli.main import main_then_exit

main_then_exit()
