//! One TCP connection to one unit.

use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::Instant;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::{Request, Slave};

use super::{Answer, Bus, explain, fits};
use crate::link::{NOT_CONNECTED, within};

pub(crate) struct Tcp {
    address: String,
    unit: Slave,
    timeout: Duration,
    context: Option<Context>,
}

impl Tcp {
    pub(crate) fn new(address: &str, unit: u8, timeout: Duration) -> Self {
        Self { address: address.to_owned(), unit: Slave(unit), timeout, context: None }
    }
}

impl Bus for Tcp {
    async fn open(&mut self) -> Result<(), String> {
        let connect = async {
            let stream = TcpStream::connect(&self.address).await?;
            stream.set_nodelay(true)?;
            // Otherwise the kernel would go on sending a write that was cut off, and deliver it when
            // the cable is back and another node owns the device. A reset also frees the device's slot.
            stream.set_zero_linger()?;
            std::io::Result::Ok(stream)
        };
        let stream = within(self.timeout, connect).await.map_err(|why| format!("cannot connect: {why}"))?;
        self.context = Some(tcp::attach_slave(stream, self.unit));
        Ok(())
    }

    fn close(&mut self) {
        self.context = None;
    }

    async fn call(&mut self, request: &Request<'static>) -> Result<Answer, String> {
        let context = self.context.as_mut().ok_or(NOT_CONNECTED)?;
        loop {
            let asked = Instant::now();
            let answer = within(self.timeout, async { context.call(request.clone()).await.map_err(explain) }).await?;
            // An answer can beat its timeout this late only if the process was frozen. Its values are then old.
            let is_read = request.function_code().value() <= 4;
            if !is_read || asked.elapsed() < 2 * self.timeout {
                return fits(request, answer);
            }
        }
    }
}
