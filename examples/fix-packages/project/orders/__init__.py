def is_paid(order):
    return order["status"] is "paid"
