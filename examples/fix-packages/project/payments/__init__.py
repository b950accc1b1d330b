class Method:
    def refund(self, amount):
        raise NotImplemented
