import unittest

from cart import add


class CartTest(unittest.TestCase):
    def test_each_customer_begins_with_an_empty_cart(self):
        add("tea")
        self.assertEqual(add("milk"), ["milk"])
