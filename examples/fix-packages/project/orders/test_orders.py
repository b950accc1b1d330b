import json
import unittest

from orders import is_paid


class OrdersTest(unittest.TestCase):
    def test_an_order_from_the_api_can_be_paid(self):
        self.assertTrue(is_paid(json.loads('{"status": "paid"}')))
