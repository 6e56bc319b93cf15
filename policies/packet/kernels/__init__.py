"""The schedulers' rules, compiled. Each simulates any number of slots, one action for each."""
