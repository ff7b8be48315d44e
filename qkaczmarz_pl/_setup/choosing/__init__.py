"""The choice that method="auto" makes among the kinds of step, the methods, the orders and λ."""
